"""One analysis of one prepared run each: call the method, then stage its files."""
