/** Looks at a prebuilt plug-in without running it. */
import { FROM_OWNER, type OwnTool, sha256 } from "../runtime/mod.ts";
import { toolName } from "../syscalls/kit/names.ts";
import { EXTISM_ENV, LIMITS, WASI } from "./protocol.ts";

/** What toolchains export for their own use. */
const NOT_A_TOOL =
  /^(_|hs_init$|cabi_|canonical_abi|(m|c|re)alloc$|free$|wasi_|asyncify_|stack[A-Z]|emscripten_)/;

/** A Tool for each export. Throws an error that says why the plug-in is refused. */
export function pluginTools(name: string, bytes: Uint8Array): OwnTool[] {
  if (bytes.length > LIMITS.pluginBytes) throw new Error(`it is past ${LIMITS.pluginBytes} bytes`);
  let module: WebAssembly.Module;
  try {
    module = new WebAssembly.Module(bytes as Uint8Array<ArrayBuffer>);
  } catch (error) {
    throw new Error(
      `it is not valid WebAssembly (${
        (error as Error).message.replace(/^WebAssembly.Module\(\): /, "")
      })`,
    );
  }
  const foreign = WebAssembly.Module.imports(module).filter(({ module, kind }) =>
    kind !== "function" || (module !== EXTISM_ENV && module !== WASI)
  );
  if (foreign.length > 0) {
    throw new Error(
      `it imports ${
        foreign.slice(0, 5).map(({ module, name }) => `${name} from ${module}`).join(", ")
      }, which libos does not offer`,
    );
  }
  const entries = WebAssembly.Module.exports(module).filter(({ kind, name }) =>
    kind === "function" && !NOT_A_TOOL.test(name)
  );
  if (entries.length === 0 || entries.length > LIMITS.toolsPerProcess) {
    throw new Error(`it must export 1 to ${LIMITS.toolsPerProcess} functions`);
  }
  const code = sha256(bytes);
  return entries.map(({ name: entry }) => ({
    name: /^[\w-]{1,64}$/.test(entry) ? entry : toolName(name, entry),
    description: `The function ${entry} of the plug-in ${name}.`,
    entry,
    code,
    label: FROM_OWNER,
  }));
}
