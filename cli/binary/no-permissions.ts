/** Gives up every permission of this process, for good. */
for (const name of ["read", "write", "net", "env", "run", "sys", "ffi", "import"] as const) {
  Deno.permissions.revokeSync({ name });
}
// Libraries look at variables as they load. A Deno of its own gets `--ignore-env` for that.
Object.assign(Deno.env, { get() {}, has: () => false, toObject: () => ({}) });
