/** Each settled operation as a span under the GenAI conventions. A span has its operation's id, and no payload. */
import {
  type Attributes,
  ROOT_CONTEXT,
  SpanKind,
  SpanStatusCode,
  trace,
  TraceFlags,
} from "@opentelemetry/api";
import {
  defaultResource,
  detectResources,
  envDetector,
  resourceFromAttributes,
} from "@opentelemetry/resources";
import { BatchSpanProcessor, type SpanExporter, TracerProvider } from "@opentelemetry/sdk-trace";
import {
  type Explained,
  explainOperation,
  explainRecords,
  type LedgerRecord,
  MODEL_CALL,
  type Provider,
  type Run,
  sha256,
} from "../../runtime/mod.ts";
import type { Env } from "../kit/places.ts";

/** A collector that is down holds a run's end up for no longer than this. */
const FLUSH_MS = 2000;

export async function exportSpans(run: Run, env: Env): Promise<Provider> {
  const [traceId, rootId, began] = [
    sha256(run.id).slice(0, 32),
    run.platform.randomHex(8),
    run.now(),
  ];
  let nextId = "";
  const provider = new TracerProvider({
    resource: defaultResource().merge(
      resourceFromAttributes({ "service.name": env("OTEL_SERVICE_NAME") ?? "libos" }),
    ).merge(detectResources({ detectors: [envDetector] })),
    idGenerator: { generateTraceId: () => traceId, generateSpanId: () => nextId },
    spanProcessors: [new BatchSpanProcessor({ exporter: await exporterOf(env) })],
  });
  const tracer = provider.getTracer("libos");
  const common = { "gen_ai.conversation.id": run.id };
  const open = new Map<string, LedgerRecord[]>();
  let exporting: Promise<unknown> | undefined;

  function emit(operation: Explained): void {
    const [name, attributes] = describe(operation);
    const parent = trace.setSpanContext(ROOT_CONTEXT, {
      traceId,
      spanId: operation.parent?.slice(3) ?? rootId,
      traceFlags: TraceFlags.SAMPLED,
    });
    nextId = operation.id.slice(3);
    const kind = operation.tool === MODEL_CALL ? SpanKind.CLIENT : SpanKind.INTERNAL;
    const span = tracer.startSpan(name, {
      kind,
      startTime: new Date(operation.startedAt),
      attributes: { ...common, ...attributes },
    }, parent);
    if (operation.code) span.setStatus({ code: SpanStatusCode.ERROR });
    span.end(new Date(operation.endedAt!));
  }

  run.listen((event) => {
    for (const record of event.type === "records" ? event.records : []) {
      const id = "operation" in record && record.operation;
      if (!id) continue;
      const records = open.set(id, [...open.get(id) ?? [], record]).get(id)!;
      if (record.type !== "settlement") continue;
      open.delete(id);
      exporting = (exporting ?? Promise.resolve()).then(async () => {
        // One that began before a restart is read from the ledger.
        const known = records[0].type === "decision";
        emit(
          (known ? explainRecords(records) : await explainOperation(
            run.platform.store,
            (await run.platform.store.findNames(id, 1))[0],
          ))[
            0
          ],
        );
      }).catch(() => {});
    }
  });

  return {
    async close() {
      if (exporting) {
        await exporting;
        nextId = rootId;
        const attributes = {
          ...common,
          "gen_ai.operation.name": "invoke_agent",
          "gen_ai.agent.name": "libos",
          "libos.status": run.info.status,
        };
        tracer.startSpan(
          "invoke_agent libos",
          { startTime: new Date(began), attributes },
          ROOT_CONTEXT,
        ).end();
      }
      const late = Promise.withResolvers<void>();
      const timer = setTimeout(late.resolve, FLUSH_MS);
      await Promise.race([provider.shutdown().catch(() => {}), late.promise]);
      clearTimeout(timer);
    },
  };
}

async function exporterOf(env: Env): Promise<SpanExporter> {
  const json = (env("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL") ?? env("OTEL_EXPORTER_OTLP_PROTOCOL")) ===
    "http/json";
  const { OTLPTraceExporter } = json
    ? await import("@opentelemetry/exporter-trace-otlp-http")
    : await import("@opentelemetry/exporter-trace-otlp-proto");
  return new OTLPTraceExporter();
}

function describe(
  { id, tool, process, decision, outcome, code, notes, sinks }: Explained,
): [string, Attributes] {
  const own = {
    "libos.operation.id": id,
    "libos.process": process,
    "libos.decision": decision,
    "libos.outcome": outcome ?? undefined,
    "error.type": code,
  };
  if (tool !== MODEL_CALL) {
    return [`execute_tool ${tool}`, {
      ...own,
      "gen_ai.operation.name": "execute_tool",
      "gen_ai.tool.name": tool,
      "gen_ai.tool.call.id": id,
    }];
  }
  const { usage, id: response, model = sinks?.[0] } = Object(
    notes.findLast(({ topic }) => topic === "attempt")?.detail,
  );
  return [`chat ${model}`, {
    ...{
      ...own,
      "gen_ai.operation.name": "chat",
      "gen_ai.provider.name": "openai",
      "gen_ai.request.model": model,
    },
    ...{
      "gen_ai.response.id": response,
      "gen_ai.usage.input_tokens": usage?.input,
      "gen_ai.usage.output_tokens": usage?.output,
    },
  }];
}
