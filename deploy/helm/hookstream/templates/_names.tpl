{{/* Short enough for a StatefulSet, whose name may have 52 characters with the workload's. */}}
{{- define "hookstream.name" -}}
{{- $name := ternary .Release.Name (printf "%s-hookstream" .Release.Name) (contains "hookstream" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 45 | trimSuffix "-" -}}
{{- end }}

{{- define "hookstream.selector" -}}
app.kubernetes.io/name: hookstream
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "hookstream.labels" -}}
{{ include "hookstream.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Each workload's roles, as YAML. */}}
{{- define "hookstream.workloads" -}}
{{- if .Values.splitRoles -}}
{ ingest: [ingest], worker: [worker], admin: [admin] }
{{- else -}}
{ all: [ingest, worker, admin] }
{{- end -}}
{{- end }}

{{/* The Secret with the API's certificate, or nothing. */}}
{{- define "hookstream.apiTlsSecret" -}}
{{- if .Values.tls.secretName }}{{ .Values.tls.secretName }}
{{- else if .Values.tls.issuerRef }}{{ include "hookstream.name" . }}-api-tls
{{- end -}}
{{- end }}

{{/* The Secret with the certificate that the brokers are shown, or nothing. */}}
{{- define "hookstream.clientTlsSecret" -}}
{{- $certificate := .Values.kafka.tls.clientCertificate -}}
{{- if $certificate.secretName }}{{ $certificate.secretName }}
{{- else if $certificate.issuerRef }}{{ include "hookstream.name" . }}-kafka-tls
{{- end -}}
{{- end }}
