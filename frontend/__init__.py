"""Templates, CSS and ES modules. A Django app, so that they install with the package."""
