-- Sends requests drawn from a file: each line is a path to get, or a rating without its time.
-- Arguments: the file, the Unix time of the first rating, a connection's mean pause in ms.

local lines, time_s = {}, 0

function init(args)
  for line in io.lines(args[1]) do
    lines[#lines + 1] = line
  end
  time_s = tonumber(args[2])
  math.randomseed(time_s)
  local pause_ms = tonumber(args[3])
  if pause_ms > 0 then
    -- Exponential pauses make the arrivals a Poisson stream. The bare server hangs up after 5 s.
    delay = function()
      return math.min(math.floor(0.5 - pause_ms * math.log(1 - math.random())), 3000)
    end
  end
end

function request()
  local line = lines[math.random(#lines)]
  if line:sub(1, 1) == "/" then
    return wrk.format("GET", line)
  end
  time_s = time_s + 0.001
  local body = string.format('{%s,"timestamp":%.3f}', line, time_s)
  return wrk.format("POST", "/v1/ratings", { ["Content-Type"] = "application/json" }, body)
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.status + errors.timeout
  print(summary.requests, summary.duration, latency:percentile(99), failed)
end
