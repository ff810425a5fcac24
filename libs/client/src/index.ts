export { Hookstream } from './client.js';
export type { NewMessage, SendOptions } from './sending.js';
export { ApiError, type ClientOptions } from './transport.js';
export type {
  ApiKeyView,
  AuditQuery,
  AuditView,
  BatchResponse,
  CreatedApiKey,
  ErrorCode,
  ErrorDetail,
  EventTypeDefinition,
  EventTypeView,
  NewApiKey,
  NewSubscription,
  Page,
  PageQuery,
  Rotation,
  Scope,
  SecretView,
  SendResponse,
  SubscriptionPatch,
  SubscriptionQuery,
  SubscriptionView,
  TestRequest,
  TestResult,
} from '@hookstream/model';
