/** The entry point of `deno compile`. A binary cannot be told to run a file, so it holds them all. */
import process from "node:process";
import { MODULE_FLAG } from "../../syscalls/kit/deno.ts";

const [flag, module = ""] = Deno.args;
if (flag !== MODULE_FLAG) await import("../main.ts");
else if (module.endsWith("/wasm-tools/guest/main.ts")) await import("./guest.ts");
else if (module.endsWith("/syscalls/pty/helper.ts")) await import("../../syscalls/pty/helper.ts");
else if (module.endsWith("/seatbelt-main.ts")) {
  // It reads its own arguments from here.
  process.argv.splice(2, 2);
  await import("../../syscalls/shell/sandbox/seatbelt-main.ts");
} else throw new Error(`This binary does not hold ${module}.`);
