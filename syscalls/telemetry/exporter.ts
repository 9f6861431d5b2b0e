/** The way to the collector that the standard variables name. */
import { rootCertificates } from "node:tls";
import type { SpanExporter } from "@opentelemetry/sdk-trace";
import { messageOf } from "../../runtime/mod.ts";
import type { Env } from "../kit/places.ts";
import { isLoopback } from "../model/address.ts";
import { companyCertificates } from "../model/network.ts";

const USUAL_ENDPOINT = "http://localhost:4318";

/** Throws for a setting that cannot work. `onFailure` hears why a batch was not taken. */
export async function exporterOf(
  env: Env,
  onFailure: (reason: string) => void,
): Promise<SpanExporter> {
  const nameOf = (setting: string): string =>
    env(`OTEL_EXPORTER_OTLP_TRACES_${setting}`)?.trim()
      ? `OTEL_EXPORTER_OTLP_TRACES_${setting}`
      : `OTEL_EXPORTER_OTLP_${setting}`;
  const valueOf = (setting: string): string | undefined =>
    env(nameOf(setting))?.trim() || undefined;
  const fileOf = (setting: string): string | undefined => {
    const path = valueOf(setting);
    try {
      return path && Deno.readTextFileSync(path);
    } catch (error) {
      throw new Error(`${nameOf(setting)} cannot be read: ${messageOf(error)}`);
    }
  };
  const url = URL.parse(valueOf("ENDPOINT") ?? USUAL_ENDPOINT);
  if (!url || !/^https?:$/.test(url.protocol)) {
    throw new Error(`${nameOf("ENDPOINT")} is not an address. Write it like ${USUAL_ENDPOINT}`);
  }
  const protocol = valueOf("PROTOCOL");
  const { OTLPTraceExporter } = protocol === "http/json"
    ? await import("@opentelemetry/exporter-trace-otlp-http")
    : await import("@opentelemetry/exporter-trace-otlp-proto");
  const company = companyCertificates(env);
  const trusted = company.length > 0 ? [...rootCertificates, ...company] : undefined;
  const httpAgentOptions = {
    keepAlive: true,
    ca: fileOf("CERTIFICATE") ?? trusted,
    cert: fileOf("CLIENT_CERTIFICATE"),
    key: fileOf("CLIENT_KEY"),
    ...isLoopback(url) && { proxyEnv: {} },
  };
  const exporter = new OTLPTraceExporter({ httpAgentOptions });
  const mend = protocol === "grpc" ? ". libos sends OTLP over HTTP, not gRPC" : "";
  return {
    export: (spans, done) =>
      exporter.export(spans, (result) => {
        if (result.error) onFailure(`${url.origin}: ${messageOf(result.error)}${mend}`);
        done(result);
      }),
    shutdown: () => exporter.shutdown(),
  };
}
