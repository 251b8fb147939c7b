"""What the Mininet labs share. `docs/labs.md` is the manual."""
