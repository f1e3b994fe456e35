"""What the commands share: their options, their output, and running an engine into a folder."""
