// Where it finds promise integration as it loads, Extism puts its own HTTP client in place of ours.
Reflect.deleteProperty(WebAssembly, "promising");
