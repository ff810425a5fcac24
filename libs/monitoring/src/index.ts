export { Alerts } from './alerts/alerts.js';
export { Metrics } from './metrics/metrics.js';
