/** Each settled operation as a span under the GenAI conventions. A span has its operation's id, and no payload. */
import {
  type AttributeValue,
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
import {
  AlwaysOffSampler,
  AlwaysOnSampler,
  BatchSpanProcessor,
  type Sampler,
  type SpanExporter,
  TraceIdRatioBasedSampler,
  TracerProvider,
} from "@opentelemetry/sdk-trace";
import {
  type Explained,
  explainOperation,
  explainRecords,
  type LedgerRecord,
  messageOf,
  MODEL_CALL,
  type Provider,
  resultOf,
  sha256,
} from "../../runtime/mod.ts";
import type { ProviderContext } from "../kit/context.ts";
import type { Env } from "../kit/places.ts";
import { describeOperation } from "./attributes.ts";
import { exporterOf } from "./exporter.ts";

/** A collector that is down holds a run's end up for no longer than this. */
const FLUSH_MS = 2000;
const TOTALLED = [
  "gen_ai.usage.input_tokens",
  "gen_ai.usage.output_tokens",
  "gen_ai.usage.cache_read.input_tokens",
  "gen_ai.usage.cache_creation.input_tokens",
  "libos.cost",
];
const FAILURES = ["failed", "needs_attention"];

export async function exportSpans(context: ProviderContext): Promise<Provider> {
  const { run, env } = context;
  let warned = false;
  const warn = (reason: string): void => {
    if (!warned) context.warn?.(`Traces are not exported: ${reason}.`);
    warned = true;
  };
  let exporter: SpanExporter;
  try {
    exporter = await exporterOf(env, warn);
  } catch (error) {
    return { open: () => Promise.resolve(warn(messageOf(error))) };
  }
  const traceId = sha256(run.id).slice(0, 32);
  const rootId = run.platform.randomHex(8);
  const began = run.now();
  let nextId = "";
  const provider = new TracerProvider({
    resource: defaultResource().merge(
      resourceFromAttributes({ "service.name": env("OTEL_SERVICE_NAME") ?? "libos" }),
    ).merge(detectResources({ detectors: [envDetector] })),
    idGenerator: { generateTraceId: () => traceId, generateSpanId: () => nextId },
    spanProcessors: [new BatchSpanProcessor({ exporter })],
    sampler: samplerOf(env),
  });
  const tracer = provider.getTracer("libos");
  const common = { "gen_ai.conversation.id": run.id };
  const open = new Map<string, LedgerRecord[]>();
  let exporting: Promise<unknown> | undefined;

  /** What was used since libos took the run up: a resumed run gets another root span. */
  const totals: Record<string, number> = {};
  let providerName: AttributeValue | undefined;

  function emit(operation: Explained): void {
    const { name, attributes } = describeOperation(operation);
    for (const key of TOTALLED) {
      const amount = attributes[key];
      if (typeof amount === "number") totals[key] = (totals[key] ?? 0) + amount;
    }
    providerName ??= attributes["gen_ai.provider.name"];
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
        const { store } = run.platform;
        const [operation] = known
          ? explainRecords(records)
          : await explainOperation(store, (await store.findNames(id, 1))[0]);
        emit(operation);
      }).catch(() => {});
    }
  });

  return {
    async close() {
      if (exporting) {
        await exporting;
        nextId = rootId;
        const failed = FAILURES.includes(run.info.status);
        const result = failed ? await resultOf(run).catch(() => undefined) : undefined;
        const cause = result && !result.ok ? result.error.code : run.info.status;
        const attributes = {
          ...common,
          ...totals,
          "gen_ai.operation.name": "invoke_agent",
          "gen_ai.agent.name": "libos",
          "gen_ai.provider.name": providerName,
          "libos.status": run.info.status,
          "error.type": failed ? cause : undefined,
        };
        const options = { startTime: new Date(began), attributes };
        const span = tracer.startSpan("invoke_agent libos", options, ROOT_CONTEXT);
        if (failed) span.setStatus({ code: SpanStatusCode.ERROR });
        span.end();
      }
      const late = Promise.withResolvers<void>();
      const timer = setTimeout(() => {
        warn(`the collector did not take them within ${FLUSH_MS / 1000} s`);
        late.resolve();
      }, FLUSH_MS);
      await Promise.race([provider.shutdown().catch(() => {}), late.promise]);
      clearTimeout(timer);
    },
  };
}

/** A run is one trace, so it is kept or dropped whole. */
function samplerOf(env: Env): Sampler {
  const name = env("OTEL_TRACES_SAMPLER")?.toLowerCase() ?? "";
  const ratio = Number.parseFloat(env("OTEL_TRACES_SAMPLER_ARG") ?? "");
  if (name.endsWith("always_off")) return new AlwaysOffSampler();
  const isPartial = name.endsWith("traceidratio") && ratio >= 0 && ratio < 1;
  return isPartial ? new TraceIdRatioBasedSampler(ratio) : new AlwaysOnSampler();
}
