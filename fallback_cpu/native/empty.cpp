// Empty, for a compiler to say what it predefines. The null device is no file on Windows, and zig would
// add to its cache for each temporary file.
