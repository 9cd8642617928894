-- For wrk: sends a file's requests, which NUL bytes separate, in a cycle. With "once" it exits when all are answered.
local requests, position = {}, 0

function init(arguments)
  local file = assert(io.open(arguments[1], 'rb'))
  for request in file:read('*a'):gmatch('[^%z]+') do
    requests[#requests + 1] = request
  end
  file:close()
  if arguments[2] == 'once' then
    -- wrk takes one request for a trial, and answers overtake each other, so it goes on a little into the next cycle.
    local missing = #requests + 1000
    response = function(status)
      missing = missing - 1
      if status ~= 200 or missing == 0 then
        os.exit(status == 200 and 0 or 1)
      end
    end
  end
end

function request()
  position = position % #requests + 1
  return requests[position]
end

function done(summary, latency)
  local errors = summary.errors
  local broken = errors.connect + errors.read + errors.write + errors.timeout
  local form = '{"requests": %d, "micros": %d, "p99": %d, "refused": %d, "broken": %d}'
  print(form:format(summary.requests, summary.duration, latency:percentile(99), errors.status, broken))
end
