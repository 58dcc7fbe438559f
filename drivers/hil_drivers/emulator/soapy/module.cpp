// A SoapySDR device module, "driver=beamhil,socket=PATH", that forwards to the emulator.
// It decides nothing: session.py has the protocol, and radio.py the behaviour.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <memory>
#include <mutex>
#include <sstream>
#include <stdexcept>

namespace {

using std::size_t;
using std::string;
using Words = std::vector<string>;

constexpr size_t SAMPLE_BYTES = 2 * sizeof(float);

class Line {
public:
    size_t channels = 0;  // of the stream that this line carries

    explicit Line(const string &path) : _socket(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        sockaddr_un address{AF_UNIX, {}};
        path.copy(address.sun_path, sizeof address.sun_path - 1);
        if (connect(_socket, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            close(_socket);
            throw std::runtime_error("no emulated radio at " + path);
        }
    }
    Line(const Line &) = delete;
    ~Line() { close(_socket); }

    template <typename... Parts> Words ask(const Parts &...parts) {
        return exchange(nullptr, 0, nullptr, parts...);
    }

    // Sends `count` samples from each of `out`, and puts the reply's samples into `in`.
    template <typename... Parts>
    Words exchange(const void *const *out, size_t count, void *const *in, const Parts &...parts) {
        std::ostringstream request;
        request.precision(17);
        request << channels * count * SAMPLE_BYTES;
        ((request << '\t' << parts), ...) << '\n';

        const std::lock_guard<std::mutex> lock(_mutex);
        put(request.str().data(), request.str().size());
        for (size_t row = 0; out and row < channels; row++) put(out[row], count * SAMPLE_BYTES);
        Words reply(1);
        for (char letter; get(&letter, 1), letter != '\n';) {
            if (letter == '\t') reply.emplace_back();
            else reply.back() += letter;
        }
        if (reply.at(1) != "ok") throw std::runtime_error(reply.at(2));
        const size_t bytes = std::stoul(reply[0]);
        for (size_t row = 0; bytes and row < channels; row++) get(in[row], bytes / channels);
        return Words(reply.begin() + 2, reply.end());
    }

private:
    void put(const void *data, size_t size) {
        for (size_t done = 0; done < size;)
            done += moved(send(_socket, static_cast<const char *>(data) + done, size - done,
                               MSG_NOSIGNAL));
    }
    void get(void *data, size_t size) {
        for (size_t done = 0; done < size;)
            done += moved(recv(_socket, static_cast<char *>(data) + done, size - done, 0));
    }
    static size_t moved(ssize_t result) {
        if (result < 0 and errno == EINTR) return 0;
        if (result <= 0) throw std::runtime_error("the device is gone");
        return result;
    }

    const int _socket;
    std::mutex _mutex;
};

Line &line(SoapySDR::Stream *stream) { return *reinterpret_cast<Line *>(stream); }

class Radio : public SoapySDR::Device {
public:
    Radio(const string &path, const string &masterClockRate)
        : _path(path), _line(path), _make(_line.ask("make", masterClockRate)) {}

    string getDriverKey() const override { return _make.at(3); }
    string getHardwareKey() const override { return "Emulated radio"; }
    SoapySDR::Kwargs getHardwareInfo() const override { return {{"socket", _path}}; }
    size_t getNumChannels(int) const override { return std::stoul(_make.at(0)); }
    bool getFullDuplex(int, size_t) const override { return _make.at(1) == "1"; }

    Words listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const string &source) override { _line.ask("clock", source); }
    string getClockSource() const override { return _line.ask("clock").at(0); }
    Words listSensors() const override { return {"ref_locked"}; }
    string readSensor(const string &) const override { return _line.ask("locked").at(0); }
    bool hasHardwareTime(const string &) const override { return _make.at(2) == "1"; }
    long long getHardwareTime(const string &) const override {
        return std::stoll(_line.ask("time").at(0));
    }

    Words listAntennas(int way, size_t) const override {
        return way == SOAPY_SDR_RX ? Words{"TX/RX", "RX2"} : Words{"TX/RX"};
    }
    void setAntenna(int way, size_t channel, const string &name) override {
        _line.ask("set", "antenna", way, channel, name);
    }
    string getAntenna(int way, size_t channel) const override {
        return _line.ask("get", "antenna", way, channel).at(0);
    }

    bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX; }
    void setGainMode(int way, size_t channel, bool automatic) override {
        _line.ask("set", "automatic", way, channel, automatic);
    }
    SoapySDR::Range getGainRange(int way, size_t) const override {
        const Words range = _line.ask("gains", way);
        return {std::stod(range.at(0)), std::stod(range.at(1))};
    }
    void setGain(int way, size_t channel, double db) override {
        _line.ask("set", "gain", way, channel, db);
    }
    double getGain(int way, size_t channel) const override { return number("gain", way, channel); }

    void setFrequency(int way, size_t channel, double hz, const SoapySDR::Kwargs &) override {
        _line.ask("set", "frequency", way, channel, hz);
    }
    double getFrequency(int way, size_t channel) const override {
        return number("frequency", way, channel);
    }
    void setSampleRate(int way, size_t channel, double hz) override {
        _line.ask("set", "rate", way, channel, hz);
    }
    double getSampleRate(int way, size_t channel) const override {
        return number("rate", way, channel);
    }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{200e3, 56e6}}; }
    void setBandwidth(int way, size_t channel, double hz) override {
        _line.ask("set", "bandwidth", way, channel, hz);
    }
    double getBandwidth(int way, size_t channel) const override {
        return number("bandwidth", way, channel);
    }

    SoapySDR::Stream *setupStream(int way, const string &format,
                                  const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &arguments) override {
        if (format != "CF32") throw std::runtime_error("the emulated radio streams CF32 only");
        string numbers = channels.empty() ? "\t0" : "";
        for (const size_t channel : channels) numbers += "\t" + std::to_string(channel);
        auto stream = std::make_unique<Line>(_path);
        stream->ask("stream", SoapySDR::KwargsToString(arguments), std::to_string(way) + numbers);
        stream->channels = channels.empty() ? 1 : channels.size();
        return reinterpret_cast<SoapySDR::Stream *>(stream.release());
    }
    void closeStream(SoapySDR::Stream *stream) override {
        const std::unique_ptr<Line> closing(&line(stream));
        try {
            closing->ask("close");
        } catch (const std::runtime_error &) {  // a device that is gone has closed it
        }
    }
    int activateStream(SoapySDR::Stream *stream, int flags, long long timeNs, size_t) override {
        line(stream).ask("activate", flags, timeNs);
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        line(stream).ask("deactivate");
        return 0;
    }
    int readStream(SoapySDR::Stream *stream, void *const *rows, size_t count, int &flags,
                   long long &timeNs, long timeoutUs) override {
        const Words reply = line(stream).exchange(nullptr, 0, rows, "read", count, timeoutUs);
        flags = std::stoi(reply.at(1));
        timeNs = std::stoll(reply.at(2));
        return std::stoi(reply.at(0));
    }
    int writeStream(SoapySDR::Stream *stream, const void *const *rows, size_t count, int &flags,
                    long long, long timeoutUs) override {
        if (const size_t most = std::stoul(_make.at(4)); count > most) {
            count = most;
            flags &= ~SOAPY_SDR_END_BURST;
        }
        return std::stoi(
            line(stream).exchange(rows, count, nullptr, "write", count, flags, timeoutUs).at(0));
    }
    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &, long long &, long) override {
        return std::stoi(line(stream).ask("status").at(0));
    }

private:
    double number(const char *name, int way, size_t channel) const {
        return std::stod(_line.ask("get", name, way, channel).at(0));
    }

    const string _path;
    mutable Line _line;
    const Words _make;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &arguments) try {
    const string path = arguments.at("socket");
    SoapySDR::KwargsList found(std::stoul(Line(path).ask("find").at(0)), {{"socket", path}});
    for (size_t index = 0; index < found.size(); index++)
        found[index]["serial"] = "EMULATED" + std::to_string(index);
    return found;
} catch (const std::exception &) {
    return {};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &arguments) {
    if (not arguments.count("socket")) throw std::runtime_error("give socket=PATH");
    const auto rate = arguments.find("master_clock_rate");
    return new Radio(arguments.at("socket"), rate == arguments.end() ? "" : rate->second);
}

const SoapySDR::Registry registration("beamhil", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
