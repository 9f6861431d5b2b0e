import { write } from "./print.ts";

/** Styles off, cursor on, and no synchronized output, bracketed paste or extended keys. */
const RESET = "\x1b[0m\x1b[?25h\x1b[?2026l\x1b[?2004l\x1b[<u\x1b[>4;0m";
/** What raw mode turns off. `stty sane` would also reset what the person has set. */
const COOKED = ["icanon", "echo", "isig", "iexten", "icrnl", "ixon", "opost"];

/** Mends the terminal after a process that was killed while it had it in raw mode. */
export function restoreTerminal(): void {
  if (!Deno.stdin.isTerminal() || !Deno.stdout.isTerminal()) return;
  write("stdout", `${RESET}\r\n\x1b[J`);
  try {
    // Its settings from before died with it. The standard path keeps an agent's `stty` from running.
    new Deno.Command("/bin/stty", { args: COOKED, stdin: "inherit" }).outputSync();
  } catch {
    // The shell's own `reset` is then the way.
  }
}
