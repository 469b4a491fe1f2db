/* Arduino's String and Serial, for Arduino.h. What is printed takes no time, and is dropped. */
#ifndef HIL_ARDUINO_TEXT_H
#define HIL_ARDUINO_TEXT_H

class String {
  public:
    String(const char *text = "") : text_(strdup(text)) {}
    String(const String &other) : String(other.text_) {}
    explicit String(char character) : String() { append(&character, 1); }
    explicit String(long value, int base = DEC) : String() { format(base == HEX ? "%lx" : "%ld", value); }
    explicit String(int value, int base = DEC) : String((long)value, base) {}
    explicit String(unsigned value, int base = DEC) : String((long)value, base) {}
    explicit String(unsigned long value, int base = DEC) : String((long)value, base) {}
    explicit String(double value, int decimals = 2) : String() { format("%.*f", decimals, value); }
    ~String() { free(text_); }

    String &operator=(const String &other) {
        char *old = text_;
        text_ = strdup(other.text_);
        free(old);
        return *this;
    }

    template <class Any> String &operator+=(const Any &more) {
        String tail(more);
        return append(tail.text_, tail.length());
    }

    template <class Any> bool concat(const Any &more) { return *this += more, true; }
    template <class Any> String operator+(const Any &more) const { return String(*this) += more; }
    friend String operator+(const char *text, const String &more) { return String(text) += more; }
    bool operator==(const String &other) const { return !strcmp(text_, other.text_); }
    bool operator!=(const String &other) const { return !(*this == other); }
    bool equals(const String &other) const { return *this == other; }
    bool equalsIgnoreCase(const String &other) const { return !strcasecmp(text_, other.text_); }
    bool startsWith(const String &head) const { return !strncmp(text_, head.text_, head.length()); }
    bool endsWith(const String &tail) const { return tail.length() <= length() && substring(length() - tail.length()) == tail; }
    char operator[](unsigned place) const { return place < length() ? text_[place] : 0; }
    char charAt(unsigned place) const { return (*this)[place]; }
    unsigned length() const { return (unsigned)strlen(text_); }
    const char *c_str() const { return text_; }
    long toInt() const { return atol(text_); }
    float toFloat() const { return (float)atof(text_); }
    void reserve(unsigned) {}
    void toLowerCase() { for (char *next = text_; *next; next++) *next = (char)tolower(*next); }
    void toUpperCase() { for (char *next = text_; *next; next++) *next = (char)toupper(*next); }

    template <class Any> int indexOf(const Any &sought, unsigned from = 0) const {
        const char *found = strstr(text_ + min(from, length()), String(sought).text_);
        return found ? int(found - text_) : -1;
    }

    String substring(unsigned from, unsigned to = ~0u) const {
        to = min(to, length());
        return from < to ? String().append(text_ + from, to - from) : String();
    }

    void replace(const String &old, const String &fresh) {
        for (int at = 0; old.length() && (at = indexOf(old, at)) >= 0; at += fresh.length())
            *this = substring(0, at) + fresh + substring(at + old.length());
    }

    void trim() {
        unsigned from = 0, to = length();
        while (from < to && isspace(text_[from])) from++;
        while (from < to && isspace(text_[to - 1])) to--;
        *this = substring(from, to);
    }

  private:
    String &append(const char *text, size_t count) {
        text_ = strncat((char *)realloc(text_, length() + count + 1), text, count);
        return *this;
    }

    template <class... Any> void format(const char *how, Any... values) {
        char text[400];
        snprintf(text, sizeof text, how, values...);
        append(text, strlen(text));
    }

    char *text_;
};

class HardwareSerial {
  public:
    /* For a test: as if this line had been sent to the board. */
    template <class Any> void receive(const Any &line) { input_ = input_ + line + "\n"; }

    template <class... Any> void begin(Any...) {}
    template <class... Any> size_t print(Any...) { return 1; }
    template <class... Any> size_t println(Any...) { return 1; }
    template <class... Any> size_t printf(Any...) { return 1; }
    template <class... Any> size_t write(Any...) { return 1; }
    void end() {}
    void flush() {}
    void setTimeout(unsigned long) {}
    explicit operator bool() const { return true; }
    int available() const { return (int)input_.length(); }
    int peek() const { return available() ? (uint8_t)input_[0] : -1; }
    String readString() { return readStringUntil(0); }
    long parseInt() { return number("").toInt(); }
    float parseFloat() { return number(".").toFloat(); }

    int read() {
        int next = peek();
        input_ = input_.substring(1);
        return next;
    }

    String readStringUntil(char end) {
        String text;
        for (int next; (next = read()) >= 0 && next != end;) text += char(next);
        return text;
    }

  private:
    String number(const char *also) {
        while (available() && !isdigit(peek()) && peek() != '-') read();
        String text(available() ? char(read()) : '0');
        while (available() && (isdigit(peek()) || strchr(also, peek()))) text += char(read());
        return text;
    }

    String input_;
};

typedef HardwareSerial Stream, Print;
inline HardwareSerial Serial, Serial1;
#endif
