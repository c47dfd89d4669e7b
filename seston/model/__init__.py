"""What a model is: files in, expressions, checks, one frozen Model out."""
