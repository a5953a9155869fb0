"""The paper's five tables as printed. Nothing here is ours."""
