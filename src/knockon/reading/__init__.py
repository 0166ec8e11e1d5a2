"""Users' files and frames in; a study, or a list of problems, out."""
