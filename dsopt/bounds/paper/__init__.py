"""The three formulations of Padmanabhan, Natarajan and Murthy."""
