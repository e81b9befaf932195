"""Printed tables, sentences, and their markup as Markdown, LaTeX or HTML."""
