-- The head, and the record ARGV[i] of each table KEYS[i + 1].
local values, bytes = {}, 0
for i = 1, #KEYS - 1 do
  values[i] = redis.call('HGET', KEYS[i + 1], ARGV[i])
  bytes = bytes + #(values[i] or '')
end
require_allowance(bytes, ARGV[#ARGV])
return { head_sequence, head_hash, values }
