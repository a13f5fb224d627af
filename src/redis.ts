// The entry `verswitch/redis`. The client package is loaded only when a source is first asked.
export { type RedisSourceOptions, redisSource } from './sources/redis.js';
