#!/usr/bin/env -S deno run -A --no-config
/** The entry point: reads the command line, raises the fence if an agent will run, and does it. */
import { HostError, messageOf } from "../runtime/errors.ts";
import { trustSystemCertificates } from "../syscalls/kit/deno.ts";
import { EXIT } from "./exit.ts";
import { isFenced, lacksConfig, runFenced, runWithConfig } from "./fence/launch.ts";
import { followLauncher } from "./fence/stop.ts";
import { parseCommandLine, wordsOf } from "./parse.ts";
import { printError, printJson } from "./terminal/print.ts";

async function main(argv: readonly string[]): Promise<number> {
  try {
    if (lacksConfig()) return await runWithConfig(argv);
    const parsed = parseCommandLine(argv);
    if (parsed.is !== "command") return (await import("./help.ts")).respond(parsed);
    const { command, invocation } = parsed;
    if (!isFenced()) {
      trustSystemCertificates();
      // A compiled binary cannot start itself with other permissions. `doctor` says so.
      if (command.fence && !Deno.build.standalone) {
        return await runFenced(command.fence, wordsOf(command), invocation, argv);
      }
    }
    return await (await command.load())(invocation) ?? EXIT.done;
  } catch (error) {
    const usage = error instanceof HostError && error.kind === "usage";
    const fence = error instanceof Deno.errors.NotCapable
      ? "The Deno fence stopped libos itself: "
      : "";
    printError(fence + messageOf(error));
    if (Deno.env.get("LIBOS_DEBUG")) console.error(error);
    if (argv.includes("--json")) {
      printJson({
        ok: false,
        error: { code: usage ? "invalid_arguments" : "failed", message: messageOf(error) },
      });
    }
    return usage ? EXIT.usage : EXIT.failed;
  }
}

followLauncher();
// In the bundle, what loads later imports from this module, and would wait for a top-level await.
Deno.exitCode = EXIT.failed;
main(Deno.args).then((code) => Deno.exit(code));
