"""What a study leaves: its tables, its figures and its page."""
