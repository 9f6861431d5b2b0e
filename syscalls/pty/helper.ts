/**
 * Holds one terminal. node-pty needs FFI, which the runtime's fence forbids, so it lives here. The
 * first line of stdin starts the program, later ones are input or a size, and stdout is its output.
 */
import { createInterface } from "node:readline";
import process from "node:process";
import { type IPty, spawn } from "@lydell/node-pty";

let terminal: IPty | undefined;
for await (const line of createInterface({ input: process.stdin })) {
  const { command, cwd, env, cols, rows, input } = JSON.parse(line);
  if (command) {
    terminal = spawn(command[0], command.slice(1), { cwd, env, cols, rows });
    terminal.onData((data) => process.stdout.write(data));
    terminal.onExit(({ exitCode, signal }) =>
      process.stdout.write("", () => Deno.exit(signal ? 128 + signal : exitCode))
    );
  } else if (input !== undefined) terminal!.write(input);
  else terminal!.resize(cols, rows);
}
Deno.exit();
