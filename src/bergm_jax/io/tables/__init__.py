"""Tables, from delimited text, workbooks and data frames, and the shapes of network that they hold."""
