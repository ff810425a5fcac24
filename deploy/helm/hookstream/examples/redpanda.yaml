# A Redpanda release named "redpanda" in the same namespace, with TLS and SASL.
# The Secret "hookstream" holds api-key, master-key and kafka-password.
kafka:
  brokers:
    - redpanda-0.redpanda:9093
    - redpanda-1.redpanda:9093
    - redpanda-2.redpanda:9093
  tls:
    enabled: true
    ca: { name: redpanda-default-cert, key: ca.crt }
  sasl:
    mechanism: scram-sha-512
    username: hookstream
