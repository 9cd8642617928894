-- Drops the entries before a sequence.
local log, sizes = KEYS[2], KEYS[3]
local sequence = ARGV[1]

redis.call('XTRIM', log, 'MINID', sequence)
redis.call('ZREMRANGEBYSCORE', sizes, '-inf', '(' .. sequence)
