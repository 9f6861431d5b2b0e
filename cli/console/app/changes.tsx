/** What a run has changed in files. */
import { useState } from "preact/hooks";
import type { ChangesPage, ShownChange } from "../../../host/views.ts";
import { Badge, Code, type Content, Empty, Load, OnDemand } from "./parts.tsx";
import { number, plain } from "./words.ts";

/** With more files than this, each diff starts closed. */
const OPEN_FILES = 12;

export function Changes({ run, undoButton }: { run: string; undoButton: Content }): Content {
  const [showsLabelled, setShowsLabelled] = useState(false);

  function page({ files, total }: ChangesPage): Content {
    if (total === 0) {
      return <Empty title="No changes">Files that the run adds, edits or deletes show here.</Empty>;
    }
    const hasLabelled = !showsLabelled && files.some(({ omitted }) => omitted === "labelled");
    return (
      <>
        <div class="heading">
          <p>{number(total)} {total === 1 ? "file" : "files"} changed</p>
          <div class="actions">
            {hasLabelled && (
              <button type="button" onClick={() => setShowsLabelled(true)}>
                Show labelled files
              </button>
            )}
            {undoButton}
          </div>
        </div>
        {files.map((file) => <File key={file.path} {...file} open={total <= OPEN_FILES} />)}
        {total > files.length && (
          <p class="quiet">
            For the other {number(total - files.length)}: <code>libos diff {run}</code>
          </p>
        )}
      </>
    );
  }

  return <Load path={`/runs/${run}/changes?labelled=${showsLabelled}`}>{page}</Load>;
}

const OMISSIONS = {
  labelled: "It holds labelled data.",
  unavailable: "Its content was not kept, or it lies outside the workspace.",
  binary: "It is not text.",
  long: "Its diff is too long to show here. See it with libos diff.",
};

function File({ path, change, diff, omitted, open }: ShownChange & { open: boolean }): Content {
  const count = (mark: string): number =>
    diff.split("\n").filter((line) => line[0] === mark).length;
  const title = (
    <>
      <code class="grow">{plain(path)}</code>
      {diff && (
        <span class="counts">
          <ins>+{count("+")}</ins> <del>−{count("-")}</del>
        </span>
      )}
      <Badge of={change} />
    </>
  );
  const body = (): Content =>
    diff
      ? <Code text={diff} format="diff" />
      : <p class="quiet">{omitted ? OMISSIONS[omitted] : "No line differs."}</p>;
  return (
    <article class="card file">
      <OnDemand title={title} open={open}>{body}</OnDemand>
    </article>
  );
}
