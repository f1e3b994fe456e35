"""The live page. Only `page` and `server` need the extra `view`."""
