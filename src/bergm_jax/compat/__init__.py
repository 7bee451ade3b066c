"""All that exists only for the calls and files of earlier releases."""
