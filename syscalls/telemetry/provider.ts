import type { ProviderFactory } from "../kit/context.ts";

/** Exports spans if the standard variables ask for it. If not, none of OpenTelemetry is loaded. */
export const telemetryProvider: ProviderFactory = async (context) => {
  const { env } = context;
  const exporter = env("OTEL_TRACES_EXPORTER");
  const wanted = exporter
    ? exporter.includes("otlp")
    : env("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") || env("OTEL_EXPORTER_OTLP_ENDPOINT");
  return wanted && env("OTEL_SDK_DISABLED")?.toLowerCase() !== "true"
    ? (await import("./spans.ts")).exportSpans(context)
    : {};
};
