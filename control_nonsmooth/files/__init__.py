"""Read frequency responses from the files that instruments and programs save."""
