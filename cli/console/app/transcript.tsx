import type { Transcript as Page, TranscriptMessage } from "../../../host/views.ts";
import { Markdown } from "./markdown.tsx";
import { Badge, Body, Code, type Content, Empty, OnDemand, Paged } from "./parts.tsx";
import { plain } from "./words.ts";

const SPEAKERS = { system: "System", user: "You", assistant: "Model", tool: "Result" };
const ARGUMENT_CHARS = 300;
const HIDDEN = {
  withheld: "Withheld: human:owner is not cleared for what this process has seen.",
  pruned: "This was pruned.",
};

export function Transcript({ run, item = "p1" }: { run: string; item?: string }): Content {
  function page({ messages, guarded }: Page): Content {
    if (messages.length === 0) {
      return <Empty title="No conversation">This process has not talked to a model.</Empty>;
    }
    return (
      <>
        {guarded && (
          <p class="quiet pad">
            This process has seen labelled data, so each message loads on request.
          </p>
        )}
        {messages.map((message) => <Message key={message.index} run={run} message={message} />)}
      </>
    );
  }
  return (
    <div class="card list">
      <Paged key={item} path={`/runs/${run}/transcript?process=${item}`}>{page}</Paged>
    </div>
  );
}

interface MessageProps {
  run: string;
  message: TranscriptMessage;
}

function Message({ run, message }: MessageProps): Content {
  const { role, hint, failed, reasoning, calls = [], operation } = message;
  return (
    <div class={failed ? "message attention" : "message"}>
      <span class="quiet">{hint ? "libos" : SPEAKERS[role]}</span>
      <div>
        {failed && <Badge of="failed" />}
        {reasoning && <OnDemand title="Reasoning">{() => <Markdown text={reasoning} />}</OnDemand>}
        <Text run={run} message={message} />
        {calls.map((call) => (
          <p key={call.id} class="mono call">
            <b>{plain(call.name)}</b> {plain(call.arguments.slice(0, ARGUMENT_CHARS))}
            {call.arguments.length > ARGUMENT_CHARS && "…"}
          </p>
        ))}
      </div>
      {operation && <a href={`#/runs/${run}/timeline/${operation}`}>Why</a>}
    </div>
  );
}

function Text({ run, message: { role, text, hidden, payload } }: MessageProps): Content {
  if (hidden) return <p class="quiet">{HIDDEN[hidden]}</p>;
  if (text === undefined) return <Body run={run} hash={payload} title="Show" />;
  if (role === "tool") return <Code text={text} />;
  return role === "assistant" ? <Markdown text={text} /> : <p>{plain(text)}</p>;
}
