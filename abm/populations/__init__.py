"""The individuals of each species, held in arrays or as objects, and their passing from one species to another."""
