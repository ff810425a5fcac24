# A workload for each role, certificates from cert-manager for the API and for mTLS, an Ingress and monitoring.
splitRoles: true
kafka:
  brokers: [kafka:9093]
  tls:
    enabled: true
    ca: { name: kafka-ca, key: ca.crt }
    clientCertificate:
      issuerRef: { name: kafka-clients, kind: ClusterIssuer }
tls:
  issuerRef: { name: internal, kind: ClusterIssuer }
ingress:
  enabled: true
  host: hooks.example.com
  tlsSecretName: hooks-example-com
  # Tell your Ingress controller that the pods speak HTTPS. This is how ingress-nginx is told.
  annotations: { nginx.ingress.kubernetes.io/backend-protocol: HTTPS }
serviceMonitor: { enabled: true }
alerts: { enabled: true }
settings:
  HOOKSTREAM_RETRY_ATTEMPTS: 20
