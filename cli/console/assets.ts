/** The console's files. They are modules of this program, so they go wherever it is installed. */
import htm from "htm" with { type: "text" };
import preact from "preact" with { type: "text" };
import hooks from "preact/hooks" with { type: "text" };
import api from "./app/api.js" with { type: "text" };
import evidence from "./app/evidence.js" with { type: "text" };
import inbox from "./app/inbox.js" with { type: "text" };
import page from "./app/index.html" with { type: "text" };
import main from "./app/main.js" with { type: "text" };
import parts from "./app/parts.js" with { type: "text" };
import run from "./app/run.js" with { type: "text" };
import runs from "./app/runs.js" with { type: "text" };
import style from "./app/style.css" with { type: "text" };
import timeline from "./app/timeline.js" with { type: "text" };

const ICON =
  '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16"><rect x="2" y="2" width="12" height="12" rx="3" fill="none" stroke="#3b6fd4" stroke-width="2"/><circle cx="8" cy="8" r="2" fill="#3b6fd4"/></svg>';

const SCRIPTS = { htm, preact, hooks, api, evidence, inbox, main, parts, run, runs, timeline };

export const ASSETS: ReadonlyMap<string, { type: string; text: string }> = new Map([
  ["/", { type: "text/html", text: page }],
  ["/style.css", { type: "text/css", text: style }],
  ["/icon.svg", { type: "image/svg+xml", text: ICON }],
  // An import map would have to be inline, which the content policy forbids.
  ...Object.entries(SCRIPTS).map(([name, text]) =>
    [`/${name}.js`, {
      type: "text/javascript",
      text: text.replace(/from ?"(?:preact\/)?(preact|hooks|htm)"/g, 'from "/$1.js"'),
    }] as const
  ),
]);
