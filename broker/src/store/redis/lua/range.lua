-- Index keys from `from` inclusive to `before` exclusive.
local index = KEYS[2]
local from, before, limit, descending, allowed = unpack(ARGV)

local keys
if descending == '1' then
  keys = redis.call('ZRANGE', index, '(' .. before, '[' .. from, 'BYLEX', 'REV', 'LIMIT', 0, limit)
else
  keys = redis.call('ZRANGE', index, '[' .. from, '(' .. before, 'BYLEX', 'LIMIT', 0, limit)
end
local bytes = 0
for _, key in ipairs(keys) do
  bytes = bytes + #key
end
require_allowance(bytes, allowed)
return keys
