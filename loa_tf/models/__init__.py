"""What a model is, its file, and the shipped ones. Nothing above this folder asks for a model's kind."""
