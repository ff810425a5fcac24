export { ClusterStatus } from './cluster-status.js';
export { lagsOf } from './lag.js';
export { StuckPartitions } from './stuck-partitions.js';
export { Twins } from './twins.js';
export { readHeartbeats, startHeartbeat } from './heartbeats.js';
