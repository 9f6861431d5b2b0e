import { examine } from "../../host/doctor.ts";
import type { Invocation } from "../flags.ts";
import { oneLine, print, show, styleOf } from "../terminal/print.ts";

/** Exits 0 whatever it finds. */
export async function doctor({ flags }: Invocation): Promise<void> {
  const checks = await examine(flags);
  const { green, red } = styleOf("stdout");
  const lines = checks.map(({ name, ok, detail }) =>
    `${ok ? green("✓") : red("✗")} ${name.padEnd(8)} ${oneLine(detail, 600)}`
  );
  show(flags, checks, () => print(lines.join("\n")));
}
