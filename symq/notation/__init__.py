"""Text to SymPy (plain, Unicode, LaTeX) and SymPy to text, in textbook order."""
