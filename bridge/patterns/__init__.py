"""What pattern a result shows. The same code measures both engines; counting noise is taken off."""
