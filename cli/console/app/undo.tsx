import { useState } from "preact/hooks";
import type { Undone } from "../../../host/views.ts";
import { effectOfForce, rebuiltLines } from "../../terminal/undone.ts";
import { announce, post } from "./api.ts";
import { type Content, reveal } from "./parts.tsx";
import { plain } from "./words.ts";

/** The button that undoes a run, and the card that says what the last try left. */
export function useUndo(run: string): { button: Content; leftovers: Content } {
  const [undone, setUndone] = useState<Undone>();

  async function undo(force: boolean): Promise<void> {
    const question = force
      ? "Put these files back? What was changed in them since the run will be overwritten."
      : "Put back the files that this run changed?";
    const done = confirm(question) ? await post<Undone>(`/runs/${run}/undo`, { force }) : undefined;
    if (!done) return;
    setUndone(done);
    if (done.ok) {
      announce(`Files restored: ${done.restored.length}, removed: ${done.removed.length}.`);
    }
  }

  return {
    button: <button type="button" onClick={() => undo(false)}>Undo</button>,
    leftovers: undone && <Leftovers {...undone} force={() => undo(true)} />,
  };
}

/** What an undo could not put back. */
function Leftovers(
  { ok, conflicts, notUndone, notKept, rebuilt, force }: Undone & { force(): void },
): Content {
  const effect = effectOfForce({ conflicts });
  const left = [...new Set(notUndone.map(({ tool }) => tool)), ...notKept];
  if (ok) {
    const lines = [
      ...left.length > 0 ? [`These cannot be undone: ${left.join(", ")}.`] : [],
      ...rebuiltLines({ rebuilt }),
    ];
    return lines.length > 0 && <p class="card">{plain(lines.join(" "))}</p>;
  }
  return (
    <article class="card attention" ref={reveal}>
      <h2>It could not be undone</h2>
      {conflicts.map(({ path, reason }) => (
        <p key={path}>
          <code>{plain(path)}</code>: {plain(reason)}
        </p>
      ))}
      {effect && (
        <div class="actions">
          <button type="button" onClick={force}>Undo anyway</button>
          <span class="quiet">That {effect}.</span>
        </div>
      )}
    </article>
  );
}
