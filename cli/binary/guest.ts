/** Both are loaded before either runs, so the sandbox of WASM Tools starts with no permission. */
import "./no-permissions.ts";
import "../../wasm-tools/guest/main.ts";
