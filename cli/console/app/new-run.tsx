import type { RunSummary } from "../../../runtime/mod.ts";
import { announce, fieldsOf, post } from "./api.ts";
import type { Content } from "./parts.tsx";

const EXAMPLE = "allow write src\nallow run npm test";

export function NewRun(): Content {
  return (
    <div class="narrow">
      <h1>New run</h1>
      <form class="card form" onSubmit={start}>
        <label>
          Goal<textarea name="goal" rows={4} required autofocus />
        </label>
        <label>
          Rules
          <textarea name="rules" rows={3} class="mono" placeholder={EXAMPLE} />
          <small>One a line. They add to those that the server was started with.</small>
        </label>
        <div class="pair">
          <label>
            Workspace<input name="workspace" placeholder="The server's root" />
          </label>
          <label>
            Model<input name="model" placeholder="The server's own" />
          </label>
        </div>
        <div>
          <button type="submit" class="primary">Start</button>
        </div>
      </form>
    </div>
  );
}

async function start(event: SubmitEvent): Promise<void> {
  const { goal, workspace, model, rules: lines } = fieldsOf(event);
  const rules: Record<string, Record<string, string[]>> = {};
  for (const line of lines.split("\n").map((line) => line.trim()).filter(Boolean)) {
    const [, effect, kind, pattern] = /^(allow|ask|deny)\s+([a-z]+)\s+(.+)$/.exec(line) ?? [];
    if (!effect) {
      return announce(`"${line}" is not a rule. Write it like: allow write src`, { bad: true });
    }
    rules[effect] ??= Object.create(null);
    (rules[effect][kind] ??= []).push(pattern);
  }
  const started = await post<RunSummary>("/runs", {
    goal,
    workspace: workspace || undefined,
    model: model || undefined,
    rules,
  });
  if (started) location.hash = `#/runs/${started.run}`;
}
