/** Which of a layer's changes one attempt lands, and why the others do not. */
import { basename, dirname } from "node:path";
import { type Change, isDeletion, markImpure } from "./changes.ts";
import { ALLOWED, type Judged, KEPT_BYTES } from "./verdicts.ts";
import type { Need } from "../../../runtime/mod.ts";

/** Which changes an attempt to land takes: all, those that no rule denies, or those that need no question. */
export type Scope = "all" | "permitted" | "allowed";

export interface Refusal {
  readonly path: string;
  readonly reason: string;
  /** Whether an allow rule for it would help. */
  readonly unmatched?: boolean;
}

export interface Selection {
  readonly landing: Change[];
  readonly touched: Change[];
  readonly refused: Refusal[];
  readonly needs: Need[];
  readonly confirm?: string;
}

export const WITHHELD =
  "nothing is deleted when another change is refused, so that a move never loses its source";
export const ALL_OR_NONE =
  "the command also changed a repository, so its changes land together or not at all";
const TOO_LARGE = `its old bytes are past the ${
  KEPT_BYTES >> 20
} MiB that one command's undo keeps`;

export function select(judged: Judged, scope: Scope): Selection {
  const { verdicts, unkept } = judged;
  const refused: Refusal[] = [];
  const out = new Set<string>();
  const refuse = (change: Change, reason: string, unmatched?: boolean): false => {
    out.add(change.path);
    refused.push({ path: change.path, reason, unmatched });
    return false;
  };
  let landing = judged.changes.filter((change) => {
    const { effect, reason, unmatched } = verdicts.get(change)!;
    if (change.barred) return refuse(change, change.barred);
    if (scope === "allowed" && unkept.get(change) === false) return refuse(change, TOO_LARGE);
    const passes = scope === "all" || effect === "allow" ||
      (effect === "ask" && scope === "permitted");
    // An emptied folder that no rule names is simply left.
    if (
      effect !== "allow" && unmatched && !change.after && change.before!.type === "folder" &&
      emptiedFreely(judged, change)
    ) return false;
    return passes || refuse(change, reason, unmatched);
  });
  if (refused.length > 0) {
    const together = judged.changes.some(({ path }) => judged.gitFolderOf(path));
    const blocked = new Set(
      judged.changes.filter(({ path, after, before }) =>
        out.has(path) && after?.type === "folder" && before?.type !== "folder"
      ).map(({ path }) => path),
    );
    landing = landing.filter((change) => {
      const under = blocked.has(dirname(change.path));
      if (!together && !under && !isDeletion(change)) return true;
      if (change.after?.type === "folder" && change.before?.type !== "folder") {
        blocked.add(change.path);
      }
      const reason = under ? "its folder could not be made" : WITHHELD;
      return refuse(change, together ? ALL_OR_NONE : reason);
    });
    // A folder that was to be made only for what is refused is not made.
    const needed = new Set<string>();
    for (const change of landing) {
      if (verdicts.get(change) !== ALLOWED || change.after?.type !== "folder") {
        markImpure({ impure: needed }, change.path);
      }
    }
    landing = landing.filter((change) =>
      verdicts.get(change) !== ALLOWED || change.after?.type !== "folder" || change.before ||
      needed.has(change.path)
    );
  }
  const touched = judged.touched.filter((change) =>
    verdicts.get(change)!.effect === "allow" &&
    !verdicts.get(change)!.needs.some(({ mode }) => mode === "counted")
  );
  const needs = [...new Set([...landing, ...touched].map((change) => verdicts.get(change)!))]
    .flatMap(({ needs }) => needs);
  const large = landing.filter((change) => unkept.get(change) === false).map(({ path }) =>
    basename(path)
  );
  return {
    landing,
    touched,
    refused,
    needs,
    confirm: large.length > 0
      ? `undo could not bring back ${large.slice(0, 5).join(", ")}: ${TOO_LARGE}`
      : undefined,
  };
}

const parentsOfAllowed = new WeakMap<Judged, Set<string>>();

function emptiedFreely(judged: Judged, { path }: Change): boolean {
  if (!parentsOfAllowed.has(judged)) {
    const [impure, asking] = [new Set<string>(), new Set<string>()];
    for (
      const change of judged.changes.filter(({ after, before }) =>
        !after && before?.type !== "folder"
      )
    ) {
      markImpure(
        { impure: judged.verdicts.get(change)!.effect === "allow" ? impure : asking },
        change.path,
      );
    }
    parentsOfAllowed.set(judged, impure.difference(asking));
  }
  return parentsOfAllowed.get(judged)!.has(path);
}
