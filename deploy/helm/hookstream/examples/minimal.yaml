# One workload with every role, on a broker with neither TLS nor a login.
kafka:
  brokers: [kafka:9092]
