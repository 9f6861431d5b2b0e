/** The entry point of `deno compile`. A binary cannot be told to run a file, so it holds them all. */
import { MODULE_FLAG } from "../syscalls/kit/deno.ts";

const MODULES: Readonly<Record<string, () => Promise<unknown>>> = {
  "wasm-tools/guest/main.ts": () => import("../wasm-tools/guest/main.ts"),
  "syscalls/pty/helper.ts": () => import("../syscalls/pty/helper.ts"),
};
const PERMISSIONS = ["read", "write", "net", "env", "run", "sys", "ffi", "import"] as const;

const [flag, module, permissions] = Deno.args;
if (flag === MODULE_FLAG) {
  const [, load] = Object.entries(MODULES).find(([path]) => module?.endsWith(`/${path}`)) ?? [];
  if (!load) throw new Error(`This binary does not hold ${module}.`);
  if (permissions !== "all") {
    for (const name of PERMISSIONS) Deno.permissions.revokeSync({ name });
    // Libraries look at variables as they load. A Deno of its own gets `--ignore-env` for that.
    Object.assign(Deno.env, { get() {}, has: () => false, toObject: () => ({}) });
  }
  await load();
} else await import("./main.ts");
