"""Lessons: Markdown files whose steps are the other pages, already set up."""
