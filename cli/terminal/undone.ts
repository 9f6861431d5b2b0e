/** Words for what an undo left. The console uses them too. */
import type { Undone } from "../../host/views.ts";

/** The reasons for a conflict that forcing sets aside. */
const IN_FILES = /^(it has changed since|something else changed it)/;
const IN_GIT = /^the repository has moved on/;

/** What forcing a failed undo would do, if it would get any further. */
export function effectOfForce({ conflicts }: Pick<Undone, "conflicts">): string | undefined {
  const reasons = conflicts.map(({ reason }) => reason).filter((reason) => !IN_FILES.test(reason));
  if (conflicts.length === 0 || !reasons.every((reason) => IN_GIT.test(reason))) return undefined;
  return reasons.length === 0
    ? "overwrites such changes"
    : "overwrites such changes, and takes later commits off the branch";
}

/** Not yet safe to print. */
export function rebuiltLines({ rebuilt }: Pick<Undone, "rebuilt">): string[] {
  return rebuilt.map((path) => `Left ${path} as it is: it has been built in since.`);
}
