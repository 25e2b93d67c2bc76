"""What MkDocs needs to build the manual, besides its pages. `make docs` runs it."""
