{{- if .Values.ingress.enabled }}
{{- $ingress := .Values.ingress }}
{{- $host := required "ingress.host is required" $ingress.host }}
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ include "hookstream.name" . }}
  labels:
    {{- include "hookstream.labels" . | nindent 4 }}
  {{- with $ingress.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  {{- with $ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with $ingress.tlsSecretName }}
  tls:
    - { hosts: [{{ quote $host }}], secretName: {{ quote . }} }
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          {{- range $path, $suffix := dict "/webhook" "" "/inbound" "" "/" "-admin" }}
          - path: {{ $path }}
            pathType: Prefix
            backend:
              service:
                name: {{ include "hookstream.name" $ }}{{ $suffix }}
                port: { name: api }
          {{- end }}
{{- end }}
