"""The penalty that joins the frames of a series."""
